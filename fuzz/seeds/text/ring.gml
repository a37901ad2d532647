graph [
  multigraph 1
  node [
    id 0
    label "0"
    name "Z&#252;rich"
    Longitude 8.54
    Latitude 47.37
    kind "core"
  ]
  node [
    id 1
    label "1"
    name "Bern"
    Longitude 7.45
    Latitude 46.95
    kind "core"
  ]
  node [
    id 2
    label "2"
    name "Genf"
    Longitude 6.14
    Latitude 46.2
    kind "core"
  ]
  node [
    id 3
    label "3"
    name "A&#38;B <lab>"
    Longitude 8.95
    Latitude 46.0
    kind "core"
  ]
  edge [
    source 0
    target 1
    key 0
    dist 95.5
    weight 1
  ]
  edge [
    source 0
    target 1
    key 1
    dist 0.0
    weight 5
  ]
  edge [
    source 0
    target 3
    key 0
    dist 155.2
    weight 4
  ]
  edge [
    source 1
    target 2
    key 0
    dist 129.49
    weight 2
  ]
  edge [
    source 2
    target 3
    key 0
    dist 218.0
    weight 3
  ]
]
