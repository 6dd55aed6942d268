"""Write a bench file for a 10-bit panel, and make holograms for it. No device is opened."""

import hwtoolkit as hw

panel = {
    "slm.width": 1920,
    "slm.height": 1200,
    "slm.pitch": "8 um",
    "slm.bit_depth": 10,
    "slm.aperture_radius": "4 mm",
    "slm.illumination_radius": "5 mm",
    "slm.encoding": "inverse-sinc",
}
hw.write_bench_file("panel.toml", hw.load_settings("sim-ideal", panel), overwrite=True)

settings = hw.load_settings("panel.toml")
modes = hw.bg_modes(settings.link.build(), count=3)
for label, hologram in zip(modes.labels, hw.holograms(settings, modes), strict=True):
    levels = hologram.levels
    print(f"{label}: {levels.shape} {levels.dtype}, launches {hologram.power:.1%} of the light")
