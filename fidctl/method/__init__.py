"""The method: the problem, the three interfaces and the controller, with no file or process."""
