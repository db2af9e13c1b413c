# geomeTRIC's settings, on eight small systems of the preset `tuning`.
name: geometric-tuning
surface: hf/3-21g
systems:
  source: sella
  names: [D031, D064, D078, S012, S035, S127, S174, S229]
search:
  max_calls: 100
methods:
  as-shipped: {method: geometric, parameters: {trust: 0.01, max_trust: 0.03}}
  medium: {method: geometric, parameters: {trust: 0.05, max_trust: 0.1}}
  long: {method: geometric, parameters: {trust: 0.1, max_trust: 0.3}}
  medium-dlc: {method: geometric, parameters: {trust: 0.05, max_trust: 0.1, coordinates: dlc}}
