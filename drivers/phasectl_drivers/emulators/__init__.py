"""Models of bridges and chips that are handed nothing but bytes."""
