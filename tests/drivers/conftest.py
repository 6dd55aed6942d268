from emulators.dmd_bench import alp, alp_library, wire  # noqa: F401
