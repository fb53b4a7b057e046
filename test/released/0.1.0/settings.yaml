min_score: 0.3
max_range: 40
track: true
tracker:
  confirm_hits: 1
filter:
  crop: [-5, -12, -3, 25, 12, 2]
detector:
  level: false
  threads: 1
