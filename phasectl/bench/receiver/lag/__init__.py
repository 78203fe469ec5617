"""Notice a receiver whose readings come late, measure by how much, and allow for it."""
