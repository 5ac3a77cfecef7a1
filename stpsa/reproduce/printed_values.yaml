# Numbers from other people's work, as they printed them, for `stpsa reproduce`. The notes are ours.
#
# A result has one printed value or a list, and `at` labels the list. Ours must round to it, or to within
# `digits` units of its last digit, or agree to the share `relative`; one that `differs` need not.
sources:
  - title: Hazen 1992
    credit: >-
      G. B. Hazen. Stochastic trees: a new technique for temporal medical decision modeling.
      Medical Decision Making 1992;12:163–178.
    groups:
      "Table 2: value iteration over monthly cycles (quality-adjusted months)":
        table 2 Well:
          name: Well
          at: &months [cycle 1, cycle 2, cycle 3, cycle 10, cycle 100, cycle 1000, cycle 1100]
          printed: [1.0, 1.9936, 2.9805, 9.6809, 63.019, 90.473, 90.473]
          digits: 1
          reason: We start from the monthly mortality as printed, 0.001182, which is rounded.
        table 2 Well changed:
          name: Well, with mortality changed to 1 − exp(−0.014191 / 12)
          at: [cycle 1000, cycle 1100]
          printed: [90.473, 90.473]
        table 2 Cancer:
          name: Cancer
          at: *months
          printed: [0.6, 1.1819, 1.7460, 5.2311, 17.637, 18.206, 18.206]
        table 2 AIDS:
          name: AIDS
          at: *months
          printed: [0.5, 0.9590, 1.3802, 3.5035, 6.068, 6.069, 6.069]
        table 2 Cancer and AIDS:
          name: Cancer and AIDS
          at: *months
          printed: [0.3, 0.5688, 0.8096, 1.9222, 2.883, 2.883, 2.883]
      The same with mortality by age (quality-adjusted months):
        by age:
          name: White man of 58
          at: [table interpolated for 1986, table of 1980]
          printed: [83.13, 83.13]
          differs: >-
            The paper's life table is not at hand. Its mortality at 58 is 0.0142 a year, between
            the interpolated table's 0.0133 and the 0.0147 of 1980.
      "Figure 5: the stochastic tree (QALYs)":
        figure 5: {name: Without AIDS, at: [No disease, Cancer], printed: [7.475, 1.475]}
        figure 5 months: {name: "No disease, in months", printed: 89.70}
        figure 5 AIDS:
          name: With AIDS
          at: &aids [AIDS, Cancer and AIDS]
          printed: [0.4857, 0.2272]
          differs: The paper gives AIDS mortality as 0.9970, but 0.998 gives both its values.
        figure 5 AIDS changed:
          name: With AIDS, its mortality changed to 0.998
          at: *aids
          printed: [0.4857, 0.2272]
      "Table 3: cyclic rollback of the stroke tree (QALYs)":
        table 3 Well:
          name: Well
          at: &rounds [cycle 0, cycle 1, cycle 2, cycle 3, cycle 4, cycle 5, cycle 6]
          printed: [0, 9.072, 9.279, 9.317, 9.324, 9.325, 9.325]
        table 3 Stroke:
          {name: Stroke, at: *rounds, printed: [0, 2.871, 3.393, 3.489, 3.507, 3.511, 3.511]}
        table 3 Big stroke:
          {name: Big stroke, at: *rounds, printed: [0, 1.134, 1.348, 1.388, 1.396, 1.397, 1.397]}
        table 3 Post big stroke:
          {name: Post big stroke, at: *rounds, printed: [0, 1.828, 2.174, 2.239, 2.251, 2.254, 2.254]}
        table 3 Small stroke:
          {name: Small stroke, at: *rounds, printed: [0, 6.346, 7.485, 7.692, 7.730, 7.737, 7.739]}
        table 3 Post small stroke:
          {name: Post small stroke, at: *rounds, printed: [0, 6.346, 7.485, 7.692, 7.730, 7.737, 7.739]}
      "Figures 7 and 8: Erlang mortality":
        figure 7:
          name: Largest error of Erlang(5, 0.1068), white woman of 40, until age 82
          printed: 0.0251
          differs: The printed parameters were fitted to another life table. Table 4 has our own fit.
        figure 8: {name: "Erlang(3, 0.13), No disease (QALYs)", printed: 7.260}
        figure 8 Cancer:
          {name: Cancer (QALYs), at: [stage 1, stage 2, stage 3], printed: [1.505, 1.436, 1.154]}
        two stages: {name: "Erlang(2, 0.09771), No disease (months)", printed: 81.17}
      Mean years of life by cause of death, from the paper's formulas at the illustrative μ = 0.05 and γ = 0.171:
        rupture:
          name: L(A) = (1 + 2q) / ((1 + q)(μ + γ)), with q = γ / (μ + γ) where the text has λ for γ
          printed: 6.498753
        other causes: {name: L(B) = 2 / (μ + γ), printed: 9.049774}
      Declining incidence:
        high risk: {name: High-risk group, at: [weekly rate, share], printed: [0.3658, 0.3409]}
        rebleeds:
          name: Rebleeds (%)
          at: [week 1, week 2, week 3, week 4, week 5]
          printed: [10.4, 7.3, 5.1, 3.5, 2.4]
          digits: 1
          reason: &rounding Rounding in the last digit.
      "Figure 10: aneurysm rebleeding (quality-adjusted weeks)":
        figure 10 Disabled:
          name: Disabled
          at: &stages [stage 1, stage 2, stage 3, stage 4, stage 5, stage 6, stage 7]
          printed: [1309.14, 1122.12, 935.10, 748.08, 561.06, 374.04, 187.02]
        figure 10 Rebleed:
          name: Rebleed
          at: *stages
          printed: [1345.97, 1153.34, 960.71, 768.08, 575.45, 382.82, 190.19]
        figure 10 High risk:
          name: High risk
          at: *stages
          printed: [1347.30, 1154.67, 962.04, 769.41, 576.78, 384.15, 191.52]
        figure 10 Low risk:
          name: Low risk
          at: *stages
          printed: [2069.68, 1814.74, 1549.55, 1272.42, 981.39, 674.15, 348.06]
          digits: 1
          reason: *rounding
        figure 10 Start:
          name: Start
          at: *stages
          printed: [1823.43, 1589.74, 1349.28, 1100.96, 843.46, 575.30, 294.70]
          digits: 1
          reason: *rounding
        figure 10 years: {name: "Start, in years", printed: 34.95}
        figure 10 rounded:
          name: Start, with γ as printed by the week
          printed: 1823.43
          differs: 0.002674 a week is rounded. The rows above use 0.1395 a year and 365.25 / 7 weeks.
    notes:
      - >-
        Figure 6 was not at hand. The stroke tree's qualities 0.2 and 0.8, and its rate of strokes
        after a big one, were inferred from Table 3, so that table is not an independent check of them.

  - title: Hazen, Pellissier and Sounderpandian 1997
    credit: >-
      G. B. Hazen, J. M. Pellissier and J. Sounderpandian. Stochastic tree models in medical
      decision making. Manuscript of 29 August 1997.
    groups:
      "Figures 5 to 8: the simplified hip decision":
        neutral:
          {name: "QALYs, risk neutral", at: &hip [Conservative, Surgery], printed: [15.857, 17.100]}
        aversion: {name: Risk aversion at p = 0.18, printed: 0.156}
        risk: {name: Compensating risk at a = 0.156, printed: 0.18}
        utility: {name: Expected utility at p = 0.18, at: *hip, printed: [0.8513, 0.7500]}
        equivalent:
          name: Certainty equivalent at p = 0.18 (years)
          at: *hip
          printed: [7.002, 5.645]
        toss-up: {name: Toss-up in p, printed: 0.40}
      The full hip model, for a white woman of 60:
        years with surgery:
          name: Surgery, years
          at: [class I, class II, class III, class IV]
          printed: [13.27, 7.13, 1.38, 0.60]
          differs: &rebuilt >-
            The tree is rebuilt from Tables 1 and 2 without figure 10, and on another life table.
        surgery:
          name: Surgery
          at: &totals [QALYs, discounted QALYs, discounted cost ($)]
          printed: [19.84, 13.7, 47649]
          differs: *rebuilt
        years without surgery:
          name: Conservative, years
          at: [class III, class IV]
          printed: [14.88, 7.73]
          differs: &progression The printed results fit a faster progression than the stated 0.0249.
        conservative:
          {name: Conservative, at: *totals, printed: [9.76, 6.82, 165440], differs: *progression}
        conservative changed:
          name: Conservative, with progression changed to 0.033
          at: *totals
          printed: [9.76, 6.82, 165440]
          differs: &closer This rate is our own choice. It closes much of the gap, but not all.
      The full hip model, for a white man of 85:
        man surgery:
          name: Surgery
          at: &discounted [discounted QALYs, discounted cost ($)]
          printed: [4.16, 30580]
          differs: *rebuilt
        man conservative:
          {name: Conservative, at: *discounted, printed: [2.16, 21432], differs: *progression}
        man conservative changed:
          name: Conservative, with progression changed to 0.033
          at: *discounted
          printed: [2.16, 21432]
          differs: *closer
        man ratio:
          name: Cost per QALY gained ($)
          printed: 4575
          differs: Both of our costs are lower by $3,000 to $4,000, so the errors partly cancel.
      Multipliers at which surgery stops giving more undiscounted QALYs:
        mortality threshold:
          name: All surgical mortality
          printed: 65
          differs: >-
            Cause unknown. The paper's value is a lower bound, which ours meets; but at 65 times,
            surgery would lead even if every revision were fatal.
        failure threshold:
          name: All failure rates
          printed: 9.59
          differs: >-
            Cause unknown. Patients then average more than one revision, so it rests on the part
            that is rebuilt.
        thresholds changed:
          name: With progression changed to 0
          at: [surgical mortality, failure rates]
          printed: [65, 9.59]
          differs: >-
            The paper tries no progression just before it gives these, and may have kept it. That
            closes over half of each gap, where discounting or a rate of 0.033 widens it.
    notes:
      - >-
        Surgery wins the simplified decision above the toss-up. The caption of figure 8 has the two
        sides the other way round.
      - >-
        The full model uses a life table interpolated for 1986 and discounts by 3% a year. Its
        conclusion is the paper's: for the woman, surgery adds QALYs and saves money.

  - title: Sonnenberg and Beck 1993
    credit: >-
      F. A. Sonnenberg and J. R. Beck. Markov models in medical decision making: a practical guide.
      Medical Decision Making 1993;13:322–338.
    groups:
      "Table 2: the cohort on anticoagulants":
        cycles: {name: "Cycles, counted at their ends", at: [Well, Disabled], printed: [1.50, 1.25]}
        at ends:
          name: QALYs, counted at cycle ends
          printed: 2.3752
          differs: The exact value is 1.5 + 0.7 × 1.25 = 2.375.
        half-cycle:
          {name: With the half-cycle correction, at: &years [QALYs, life years], printed: [2.875, 3.25]}
      Kidney transplant and melanoma:
        stop: {name: Stop therapy, at: *years, printed: [5.2, 7.5]}
        continue:
          name: Continue therapy
          at: *years
          printed: [7.4, 7.8]
          differs: These do not follow from Table 4's inputs. The ranking by QALYs holds.
        stop by age:
          name: Stop therapy, with a life table
          at: *years
          printed: [5.2, 7.5]
          differs: &held Mortality held at 0.00361 a year, as in the rows above, comes closer.
        continue by age:
          {name: "Continue therapy, with a life table", at: *years, printed: [7.4, 7.8], differs: *held}

  - title: Other people's models
    credit: >-
      The Sick-Sicker values come from running the DARTH group's R code (Alarid-Escudero et al.,
      Medical Decision Making 2023;43:3–20), and the sumatriptan values from rdecision 1.3.0. The
      chemotherapy model is Heath, Kunst and Jackson's; its values come from a separate dense
      calculation that agrees with voi 1.0.3 on two stored draws.
    groups:
      Sick-Sicker:
        sick_sicker cost:
          name: Cost
          at: &treatments [Standard of care, A, B, AB]
          printed: [151579.86595739, 284804.513370572, 259100.410617004, 378875.198394492]
          relative: 1e-9
        sick_sicker qaly:
          name: QALYs
          at: *treatments
          printed: [20.7113314643222, 21.4986628084376, 22.1844651408455, 23.1368441350026]
          relative: 1e-9
      Sumatriptan:
        sumatriptan cost:
          {name: Cost, at: &drugs [Caffeine, Sumatriptan], printed: [4.71497244, 22.05805736], relative: 1e-9}
        sumatriptan qaly:
          name: QALYs
          at: *drugs
          printed: [0.000551063534565366, 0.00114130297604381]
          relative: 1e-9
        sumatriptan threshold:
          name: Threshold in the chance of relief, at 18,950 per QALY
          printed: 0.656726684748537
          relative: 1e-9
      Chemotherapy:
        chemotherapy cost:
          {name: Cost, at: &arms [Standard, Novel], printed: [1615.79152077, 3449.91155658], relative: 1e-9}
        chemotherapy qaly:
          {name: QALYs, at: *arms, printed: [11.8737932981, 11.974130317], relative: 1e-9}
    notes:
      - >-
        DARTH's age-dependent model is left out, because its life table is not bundled. So are
        results that need sampling.

# Hazen's Table 4 is in erlang_table_4.csv. A row fails if it is further off than this.
table 4: {until_age: 82, stages: 1, max_error: 0.005}
