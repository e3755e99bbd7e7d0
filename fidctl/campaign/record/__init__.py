"""What a folder's record is still good for, after an edit to the problem or the simulator."""
