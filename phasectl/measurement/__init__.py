"""What measured patterns say: the figures of each beam, signs of a wrong set-up, and the files that they make."""
