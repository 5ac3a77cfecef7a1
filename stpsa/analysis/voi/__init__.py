"""The value of information: of learning parameters exactly (EVPPI), or from a study (EVSI).

Of the other analyses, this imports only `sampling`, `cea` and `psa`.
"""
