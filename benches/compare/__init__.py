"""Times pcrm against what users would run instead. Run it with `cargo xtask compare`."""
