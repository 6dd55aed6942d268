"""Reading and writing: bench files, corrections, runs, exports. Internal."""
