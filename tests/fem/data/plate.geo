// Two unit squares side by side, with the physical groups that are easy to misread.
// Running `gmsh plate.geo -` in this folder writes the plate_*.msh files.
Point(1) = {0, 0, 0, 1}; Point(2) = {1, 0, 0, 1}; Point(3) = {2, 0, 0, 1};
Point(4) = {2, 1, 0, 1}; Point(5) = {1, 1, 0, 1}; Point(6) = {0, 1, 0, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};

// Tags and a name recur in both dimensions, groups overlap, and some members are reversed.
Physical Surface("west", 1) = {1};
Physical Surface("east half", 2) = {2};
Physical Surface("plate", 3) = {1, -2};
Physical Curve("west", 1) = {6};
Physical Curve("ends", 2) = {3, -6};

Mesh 2;
Mesh.MshFileVersion = 2.2;
Mesh.Binary = 0; Save "plate_2.2_ascii.msh";
Mesh.Binary = 1; Save "plate_2.2_binary.msh";
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 1; Save "plate_4.1_binary.msh";
Mesh.Binary = 0; Save "plate_4.1_ascii.msh";
Mesh.SaveAll = 1; Save "plate_save_all.msh";
