"""A lab's own recordings: frames with or without a bench file, runs, and matrices. Internal."""
