"""Campaign files and points files: reading, checking and writing them."""
