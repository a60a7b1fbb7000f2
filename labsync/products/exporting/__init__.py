"""Files for other programs: records, spectra, zips and ShakeMap's input."""
