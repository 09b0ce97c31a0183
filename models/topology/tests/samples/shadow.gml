# Invented, in the style of Shadow
graph [
  directed 1
  edge [ source 0 target 0 latency "1 ms" packet_loss 0.0 ]
  edge [ source 0 target 1 latency "12 ms" packet_loss 0.0 ]
  edge [ source 1 target 0 latency "0.012" packet_loss 0.0 ]
  node [ id 0 label "K&#246;ln &amp; [Bonn]" host_bandwidth_up "1 Gbit" graphics [ x 1 label "no" ] ]
  node [ id 1 host_bandwidth_up "1 Gbit" ]
]
