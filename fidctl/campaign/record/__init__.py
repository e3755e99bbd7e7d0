"""What a folder's record is still good for, after the user has edited the problem or the
simulator.
"""
