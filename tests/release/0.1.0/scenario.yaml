version: 1
description: Every key and every command of version 1 that a run can pass through.
load: 1.5
steps: 7
period: 0.25
wait: true
stop_at_collapse: false
events:
  - {step: 1, command: ramp, to: 2, steps: 2, buses: [007, Süd], quantity: p}
  - {step: 2, command: switch, open: [l3], close: [5-Süd]}
  - {step: 3, command: fault, kind: gap, buses: [007]}
  - {step: 4, command: fault, kind: gap, clear: true}
  - {step: 4, command: consensus, algorithm: metropolis}
  - {step: 5, command: ramp, to: 30}
  - {step: 6, command: reset}
  - {step: 6, command: fault, kind: bias, buses: [007], value: 0.05, quantity: v}
