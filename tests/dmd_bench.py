"""The keys that make the preset sim-dmd small and repeatable."""

SMALL_DMD = {
    "link.distance": "2.5 km",
    "slm": {"width": 256, "height": 256, "aperture_radius": 116},
    "camera": {"width": 64, "height": 64, "aperture_radius": 26},
    "sim.counts_computing": False,
}
