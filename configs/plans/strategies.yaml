config: ../first-sweep.yaml
vary:
  sounding.strategy: [exhaustive, adaptive]
  simulation.snr_db: [0, 10]
repeat: 5
