# A simulated row of 16 coupled, uneven elements on a simulated turntable. docs/patterns.md walks through it.
array: {columns: 16, rows: 1, rf_chains: 1}
codebook: {method: optimized, objective: worst, beams: 16, sector: {az_deg: [-60, 60], el_deg: [-1, 1]}}
positioner: {type: simulated, az_limits_deg: [-90, 90]}
simulation:
  snr_db: 35
  wired: {grid: [16, 1]}   # the real array stays this one, even once `array` is the measured responses
  impairments: {coupling_db: -12, gain_db: 1.5, phase_deg: 50, element_exponent: 1}
