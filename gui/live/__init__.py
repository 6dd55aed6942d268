"""The live window.

A worker process owns the devices and does all of the arithmetic, so neither a slow redraw nor a
vendor's crash reaches the other side. The window sends it orders, and draws its ``messages``.
"""
