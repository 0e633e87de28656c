model:
  mesh: slab.msh
  physics: heat
  refine: 2
  materials:
    left: {conductivity: 4, density: 2, specific_heat: 8}
    right: {conductivity: 0.5, density: 1, specific_heat: 4}
  boundaries: {cold: {fixed: true}}
  inputs: {power: {point: [0.5, 0.25]}}
  outputs: {near: {point: [0.25, 0.125]}, far: {point: [1.5, 0.375]}}
reduction: {tolerance: 1e-3, gramian: adi, basis: true}
solver: {engine: scipy}
report: false
