# Format 1 must always read this file as it stands. All numbers are illustrative.
format: 1
outcomes: {cost: {}, qaly: {}}
mortality: {rate: 0.1}
tables:
  price: {index: [0, 1], values: [100, 0], interpolate: true}
curves:
  attack: gamma(shape=2, rate=3)
start: Well
nodes:
  Well:
    accrue: {qaly: 10 * background_hazard()}
    rates:
      Well: {rate: "hazard(attack, state_time)", restart: true, toll: {cost: price(0.25)}}
