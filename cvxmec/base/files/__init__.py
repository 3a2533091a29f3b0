"""Reading a file however it was saved, and writing ours whole or not at all."""
