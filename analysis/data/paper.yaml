# Goswami and Jónsson, ChemPhysChem (2025), doi:10.1002/cphc.202500730.
# Values are text, to keep the digits that are printed. They hold for 238 systems at HF/3-21G.
citation: Goswami and Jónsson, ChemPhysChem (2025), doi:10.1002/cphc.202500730
source: sella # of the systems, as a config names it
n_systems: 238
methods: [dimer, gpdimer, otgpd]
agreement_with: otgpd
same_saddle_ev: 0.01
quantities:
  - name: Converged
    column: n_converged
    values: {dimer: "229", gpdimer: "230", otgpd: "233"}
  - name: Converged within 4 h
    column: n_within_4h
    values: {dimer: "228", gpdimer: "225", otgpd: "233"}
  - name: Median calls
    column: median_calls
    values: {dimer: "254", gpdimer: "30", otgpd: "28"}
  - name: Mean calls
    column: mean_calls
    values: {dimer: "309.1", gpdimer: "32.4", otgpd: "29.0"}
  - name: Mean time (min)
    column: mean_minutes
    values: {dimer: "23.7", gpdimer: "28.3", otgpd: "12.6"}
  - name: Fastest of the three (%)
    column: win_percent
    values: {dimer: "8.8", gpdimer: "20.6", otgpd: "70.6"}
  - name: Median ratio to the fastest
    column: median_time_ratio
    values: {dimer: "2.65", gpdimer: "1.39", otgpd: "1.00"}
  - name: Same saddle as OTGPD (%)
    column: same_saddle_percent
    values: {dimer: "89.7", gpdimer: "75.7"}
  - name: Modelled time at median calls (min)
    column: modelled_minutes
    values: {dimer: "20.5", gpdimer: "12.8", otgpd: "9.0"}
# The systems that the paper's case studies show.
cases: {trace: [D136], variance: [D110], structures: [D150, D136]}
# What each figure and table of the report stands for.
counterparts:
  summary: The paper gives these values in the captions of its Figures 3 and 6.
  pairs: The paper gives these counts in its Figure 3A and B, and in its text.
  profiles: The profile of time stands for the paper's Figure 6A.
  calls: It stands for the paper's Figure 6B.
  reliability: It stands for the paper's Figure 3A and B.
  fragments: It stands for the paper's Figure 3C.
  agreement: The paper gives these shares in its text, and has no such figure.
  trace: It stands for the paper's Figure 7A to C, which shows D136.
  variance: It stands for the paper's Figure 4, which shows D110.
  structures: It stands for the paper's Figure 5 (D150) and Figure 7D and E (D136).
  distances: It stands for the figure of stretched water in the paper's supporting information.
  time_model: It stands for the figure of the time model in the paper's supporting information.
  price: The paper has no such figure.
  effects: The paper has no such figure. Its supporting information has the ratios of calls.
  model_calls: It stands for the table of the PES model in the paper's supporting information.
  model_time: >-
    It stands for the table of modelled performance in the paper's supporting information.
  model_success: The paper has no such model.
differences:
  - topic: Choice of systems
    text: Atoms count as bonded above a Wiberg bond order of 0.7.
    data: A threshold of 0.9 gives the 238 systems; 0.7 gives 455.
  - topic: Prior of the calls model
    text: The negative binomial's shape has an exponential(1) prior.
    data: The printed shape of 11.26 comes from gamma(2, 0.1). Exponential(1) gives a smaller one.
  - topic: Differing saddles
    text: Where methods end on different saddles, these lie within 0.05 eV.
    data: Between OTGPD and Dimer the median such difference is 0.75 eV, and the largest 1.98 eV.
  - topic: Time limit
    text: A run of more than 4 hours is a failure.
    data: >-
      Only the reliability figure applies the limit. Times, calls and profiles include five
      GPDimer runs and one Dimer run that exceed it.
  - topic: Speed-up over GPDimer
    text: OTGPD is about 30% faster.
    data: >-
      That sets 28 calls against 30. At 30 calls each, the authors' notebook has 11.3 against
      12.8 minutes.
  - topic: Call counts
    text: The methods' counts are compared as they stand.
    data: They include bookkeeping calls, 1 for Dimer, none for GPDimer and 2 for OTGPD.
  - topic: Sella (a separate study)
    text: Its table marks all 238 runs as successes.
    data: >-
      S066 and S179 stopped at the step limit, with forces of 1.0 and 6.8 eV/Å, and count as
      failures here. Sella also stops on the largest atomic force, a looser test than the norm.
