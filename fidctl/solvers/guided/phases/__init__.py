"""What the search is doing: descending, probing the box, refining, or confirming its answer."""
