# A finned aluminium heat sink that cools three chips. Run it with: scripts/run config.yaml
# Units are SI, and temperatures are rises over ambient. docs/meshes.md explains the keys.

model:
  mesh: meshes/heat_sink.msh
  physics: heat
  materials:                      # by region: W/(m K), kg/m³, J/(kg K)
    sink:      {conductivity: 200, density: 2700, specific_heat: 900}
    pads:      {conductivity: 5, density: 3000, specific_heat: 1000}
    cpu:       &silicon {conductivity: 130, density: 2330, specific_heat: 700}
    gpu:       *silicon
    regulator: *silicon
  boundaries:                     # W/(m² K); all other surfaces are insulated
    fins:      {convection: 25}   # a slow fan
    underside: {convection: 5}    # still air
  inputs:                         # watts; a typical load is 20, 12 and 3
    cpu_power:       {region: cpu}
    gpu_power:       {region: gpu}
    regulator_power: {region: regulator}
  outputs:                        # kelvin
    cpu_temperature:       {region: cpu}
    gpu_temperature:       {region: gpu}
    regulator_temperature: {region: regulator}
    fin_surface:           {boundary: fins}
    thermistor:            {point: [0.05, 0.01, 0.003]}

reduction:
  tolerance: 1e-4                 # relative H2 error

output: out
