format: 1
name: Illness-death model with time in a state
description: A maintenance drug delays relapse. After a relapse, the hazard of death and the cost of care depend on the time since it, while other deaths follow a life table.
source: The numbers are illustrative.
currency: USD
age: 62
horizon: 38
mortality: {life_table: us-2014-female, to: Dead}
outcomes:
  cost: {discount: 0.03}
  qaly: {discount: 0.03}
willingness_to_pay: 50000
parameters:
  relapse_scale: {dist: "lognormal(mean=9, sd=1)", label: Scale of the time to relapse (years)}
  dying_shape: {dist: "lognormal(mean=1.5, sd=0.15)", label: Shape of the time from relapse to death}
  dying_scale: {dist: "lognormal(mean=4, sd=0.5)", label: Scale of the time from relapse to death (years)}
  hr_drug: {dist: "lognormal(mean=0.65, sd=0.1)", label: Hazard ratio of relapse on the drug}
  c_drug: {value: 8000, label: Yearly cost of the drug}
  c_remission: {dist: "gamma(mean=600, sd=100)", label: Yearly cost of remission}
  c_acute: {dist: "gamma(mean=24000, sd=4000)", label: Extra yearly cost just after a relapse}
  c_relapsed: {dist: "gamma(mean=4000, sd=800)", label: Lasting yearly cost after a relapse}
  c_death: {dist: "gamma(mean=9000, sd=1500)", label: Cost of care at the end of life}
  u_remission: {dist: "beta(mean=0.84, sd=0.03)", label: Quality of life in remission}
  u_relapsed: {dist: "beta(mean=0.6, sd=0.05)", label: Quality of life after a relapse}
  treated: 0
curves:
  relapse: weibull(shape=0.8, scale=relapse_scale)
  dying: weibull(shape=dying_shape, scale=dying_scale)
start: Remission
strategies:
  Standard care:
  Maintenance:
    set: {treated: 1}
nodes:
  Remission:
    accrue: {cost: c_remission + c_drug * treated, qaly: u_remission}
    rates:
      Relapsed: hazard(relapse) * hr_drug ** treated
  Relapsed:
    accrue: {cost: c_relapsed + c_acute * exp(-state_time), qaly: u_relapsed}
    rates:
      Dead: hazard(dying, state_time)
  Dead:
    toll: {cost: c_death}
