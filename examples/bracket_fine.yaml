# The bracket of bracket.yaml with every edge of its mesh halved. Run it with:
#   scripts/run examples/bracket_fine.yaml
# Units are SI. The model has 57,780 unknowns.

model:
  mesh: ../meshes/bracket.msh
  physics: elasticity
  degree: 2                       # linear elements are far too stiff in bending
  refine: 1
  materials:
    bracket: {youngs_modulus: 70e9, poisson_ratio: 0.33, density: 2700}
  boundaries:
    bolts: {fixed: true}
  damping: {mass: 60, stiffness: 1e-6}  # 0.8% to 1% in the first five modes
  inputs:                         # newtons
    vertical_force: {boundary: bore, direction: [0, 0, 1]}
    lateral_force:  {boundary: front, direction: [0, 1, 0]}
  outputs:                        # metres
    bore_lift:   {boundary: bore, direction: [0, 0, 1]}
    front_sway:  {boundary: front, direction: [0, 1, 0]}
    corner_lift: {point: [0.12, 0, 0], direction: [0, 0, 1]}

reduction:
  gramian: band
  band: [1000, 48000]             # rad/s; it holds 11 modes, from 3,507 to 44,289
  tolerance: 1e-3

output: ../out/bracket_fine
