"""Make robot_column.inp, robot_arm.inp and robot_tool.inp: three parts, each meshed for itself.

python meshes/robot.py
"""

from pathlib import Path

from boxes import write_boxes

# In millimetres. The arm lies on the column, and the tool hangs under the arm's far end.
COLUMN = [((-60, 60), (-60, 60), (0, 20)), ((-30, 30), (-30, 30), (20, 300))]
ARM = [
    ((-30, 30), (-30, 30), (300, 320)),
    ((-30, 420), (-30, 30), (320, 350)),
    ((380, 420), (-30, 30), (310, 320)),
]
TOOL = [((380, 420), (-30, 30), (290, 310)), ((390, 410), (0, 30), (170, 290))]
PARTS = {
    "column": (COLUMN, (30, 30, 40), {"floor": ("bottom", 0), "top": ("top", 300)}),
    "arm": (ARM, (35, 30, 30), {"root": ("bottom", 300), "wrist": ("bottom", 310)}),
    "tool": (TOOL, (20, 15, 25), {"flange": ("top", 310)}),
}

if __name__ == "__main__":
    for name, (boxes, size, surfaces) in PARTS.items():
        path = Path(__file__).with_name(f"robot_{name}.inp")
        write_boxes(path, [(name, box) for box in boxes], size, surfaces, script="robot.py")
