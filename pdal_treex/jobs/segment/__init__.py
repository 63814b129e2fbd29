"""`segment`: one cloud that fits the memory. `arrays` returns its labels, and `files` writes them."""
