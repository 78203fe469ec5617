# The default array and codebook, with a strong link to a user in plain view. `make sweep` runs this.
simulation:
  seed: 3
  snr_db: 20
