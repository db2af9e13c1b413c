# Goswami and Jónsson, ChemPhysChem (2025), doi:10.1002/cphc.202500730.
# Values are text, to keep the digits that are printed. They hold for 238 systems at HF/3-21G.
citation: Goswami and Jónsson, ChemPhysChem (2025), doi:10.1002/cphc.202500730
source: sella # of the systems, as a config names it
n_systems: 238
methods: [dimer, gpdimer, otgpd]
titles: {dimer: Dimer, gpdimer: GPDimer, otgpd: OTGPD, otgpd-gpdimer-start: OTGPD from GPDimer's start}
# Which method displaces its start by a random shake, and which along the softest mode.
displacements: {shaken: gpdimer, softest: otgpd}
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
# Every figure and table, numbered as in the authors' LaTeX source, where the supplement follows
# the text. Ours is a `figure` of the report, a `table` of paper.py, or a page of the `manual`.
items:
  - {number: Figure 1, shows: The flow chart of GPDimer, manual: methods.md#gpdimer-and-otgpd}
  - {number: Figure 2, shows: The flow chart of OTGPD, manual: methods.md#gpdimer-and-otgpd}
  - {number: Figure 3A–B, shows: Success on each system, figure: reliability}
  - {number: Figure 3C, shows: Success by fragment count, figure: fragments}
  - {number: Figure 4, shows: The signal variance on D110, figure: variance, system: D110}
  - {number: Figure 5, shows: The structures of D150, figure: structures, system: D150}
  - {number: Figure 6A, shows: Performance profiles, figure: profiles}
  - {number: Figure 6B, shows: The distribution of calls, figure: calls}
  - {number: Figure 7A–C, shows: The trace of D136, figure: trace, system: D136}
  - {number: Figure 7D–E, shows: The structures of D136, figure: structures, system: D136}
  - {number: Figure 8, shows: Two distances in stretched water, figure: distances}
  - {number: Section F.2, shows: The two searches on D136, table: two_searches, system: D136}
  - {number: Table 1, shows: The modelled times, table: modelled_times}
  - {number: Table 2, shows: The models' priors, manual: analysis.md#models}
  - {number: Table 3, shows: The model of calls, table: modelled_calls}
  - {number: Figure 9, shows: Time against calls, figure: time_model}
  - {number: Figure 10, shows: "The starts of D016, D084, D100 and S242", figure: starts}
  - {number: Section H.1, shows: D016 from either start, table: either_start, system: D016}
  - {number: Section H.2, shows: D084 from either start, table: either_start, system: D084}
  - {number: Section H.3, shows: D100 from either start, table: either_start, system: D100}
  - {number: Section H.4, shows: S242 from either start, table: either_start, system: S242}
modelled_times: {dimer: "20.5 [19.2, 21.8]", gpdimer: "12.8 [12.2, 13.5]", otgpd: "9.0 [8.6, 9.5]"}
modelled_calls:
  baseline: dimer
  typical: "272.8 [256.7, 289.9]"
  change_percent: {gpdimer: "-88.4 [-89.1, -87.7]", otgpd: "-89.6 [-90.2, -88.9]"}
  sd_system: "0.3 [0.31, 0.40]"
two_searches:
  start_rmsd: "0.0049"
  cosine: "0.008"
  final_rmsd: "0.0074"
  pes_calls: {otgpd: "28", gpdimer: "39"}
  curvature: {otgpd: "-42.2", gpdimer: "-39.8"}
  energy_saddle: {otgpd: "-9431.1361", gpdimer: "-9431.1361"}
# Calls and minutes. From its own start, the paper's OTGPD failed on all four.
either_start:
  D016: {dimer: [106, 7.4], gpdimer: [20, 3.7], otgpd-gpdimer-start: [20, 3.3]}
  D084: {dimer: [2666, 255.4], gpdimer: [75, 417], otgpd-gpdimer-start: [65, 181.4]}
  D100: {dimer: [214, 24.3], gpdimer: [28, 16.2], otgpd-gpdimer-start: [28, 18.52]}
  S242: {dimer: [249, 14.6], gpdimer: [25, 2.3], otgpd-gpdimer-start: [33, 1.85]}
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
