"""Small parts that every layer uses: array types, the user's error, buffers, spectra and covariances."""
