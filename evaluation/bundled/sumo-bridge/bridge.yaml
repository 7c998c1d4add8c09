configuration: model.sumocfg
network: merge
start: 2026-03-05T07:00:00+01:00
detectors:
  S1: [e1_far_0, e1_far_1]
  S2: [e1_up_0, e1_up_1]
  S3: {loops: [e1_merge_0, e1_merge_1, e1_merge_2], lanes: 2}
  S4: [e1_down_0, e1_down_1]
  ramp-in: e1_entrance
  ramp-out: e1_stop_line
signals:
  ramp: meter
storage:
  ramp: [storage]
motorway: [before, merge, after]
