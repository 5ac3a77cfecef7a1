# Format 1 must always read this file as it stands. All numbers are illustrative.
format: 1
outcomes:
  days_ill: {role: other}
  spend: {role: cost}
  daly: {role: harm}
strategies: {Usual: {start: Ill}, Vaccine: {start: Jab}}
nodes:
  Jab: {toll: {spend: 50}, chance: {Ill: 0.25, Well: rest}}
  Ill: {toll: {days_ill: 10, spend: 40, daly: 0.2}}
  Well:
