// A spherical cap, 3 nm thick, whose crown is of a softer material than its brim. Lengths are in nm.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 50, Pi/4, Pi/2};
Sphere(2) = {0, 0, 0, 47};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0, 0, 0, 0, 0, 60, 20};
BooleanIntersection(5) = {Volume{3};}{Volume{4};};
BooleanDifference(6) = {Volume{3}; Delete;}{Volume{4}; Delete;};
Coherence;
Physical Volume("crown") = {5};
Physical Volume("brim") = {6};
