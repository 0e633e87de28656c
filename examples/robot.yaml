# A robot from three parts, each meshed and reduced for itself. Run it with:
#   scripts/run examples/robot.yaml
# Units are SI. A second run reduces only the parts that have changed.

model:
  parts:
    column:
      model:
        mesh: ../meshes/robot_column.inp
        physics: elasticity
        degree: 2
        materials:
          column: &steel {youngs_modulus: 210e9, poisson_ratio: 0.3, density: 7850}
        boundaries:
          floor: {fixed: true}
        damping: &damping {ratio: 0.02}   # all parts have it, so it holds for the robot's modes
        interface: {boundaries: [top]}    # every node of that face
      reduction: &reduction {tolerance: 1e-3, band: [0, 2 kHz]}
    arm:
      model:
        mesh: ../meshes/robot_arm.inp
        physics: elasticity
        degree: 2
        materials:
          arm: {youngs_modulus: 70e9, poisson_ratio: 0.33, density: 2700}
        damping: *damping
        interface:
          boundaries:
            root:                         # its nodes are those of the column's top
            wrist: {tie: rigid}           # one point with six unknowns
      reduction: *reduction
      export: [dmig]                      # this part for Nastran too
    tool:
      model:
        mesh: ../meshes/robot_tool.inp
        physics: elasticity
        degree: 2
        materials: {tool: *steel}
        damping: *damping
        inputs:                           # newtons
          cut_x: {point: [0.41, 0.03, 0.17], direction: [1, 0, 0]}
          cut_y: {point: [0.41, 0.03, 0.17], direction: [0, 1, 0]}
        outputs:                          # metres
          tip_x: {point: [0.41, 0.03, 0.17], direction: [1, 0, 0]}
          tip_y: {point: [0.41, 0.03, 0.17], direction: [0, 1, 0]}
        interface: {boundaries: [flange], tie: rigid}   # its mesh differs from the wrist's
      reduction: *reduction
  joints:
    - between: [column.top, arm.root]
    - between: [arm.wrist, tool.flange]   # a bearing, in N/m and N·m/rad
      stiffness: [2e8, 2e8, 5e8, 1e5, 1e5, 4e4]

reduction:                                # of the assembly, to a model for the controller
  norm: peak
  band: [0, 2 kHz]
  tolerance: 1e-3

output: ../out/robot
