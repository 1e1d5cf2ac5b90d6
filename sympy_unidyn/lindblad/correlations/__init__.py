"""Two-time correlations and spectra, by the quantum regression theorem."""
