format: 1
name: Recurrent stroke, calibrated
description: A stroke model whose rates are learnt from a cohort study. The priors, costs and observations are illustrative.
source: Structure after Hazen 1992, figure 6
willingness_to_pay: 20000
outcomes:
  cost: {discount: 0.03}
  qaly: {discount: 0.03}
parameters:
  stroke_rate:
    dist: gamma(mean=0.08, sd=0.05)
    value: 0.05   # the study's crude rate: 160 strokes in about 3,200 years of life
  death_rate: gamma(mean=0.06, sd=0.04)
  p_fatal: beta(2, 4)
  hazard_ratio: lognormal(ci=[0.55, 0.95])
  c_drug: 0
start: Well
strategies:
  Usual care:
  Drug:
    set: {stroke_rate: stroke_rate * hazard_ratio, c_drug: 1200}
mortality: {rate: death_rate}
nodes:
  Well:
    accrue: {qaly: 1, cost: c_drug}
    rates: {Stroke: stroke_rate}
  Stroke:
    toll: {cost: 15000}
    chance: {Fatal stroke: p_fatal, After stroke: rest}
  After stroke:
    accrue: {qaly: 0.5, cost: 4000 + c_drug}
    rates: {Stroke: stroke_rate}
  Fatal stroke:
targets:
  Alive at 5 years: {strategy: Usual care, measure: survival, at: 5, count: 312, of: 500}
  Survivors with a stroke: {strategy: Usual care, measure: prevalence, states: [After stroke], at: 5, count: 45, of: 312}
  Strokes in 5 years: {strategy: Usual care, measure: events, node: Stroke, at: 5, count: 160, of: 800}
