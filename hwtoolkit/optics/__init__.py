"""The physics: pure functions of arrays, with no devices and no files. Internal."""
