// Two disks joined by a corridor. The subregions are "west", "corridor" and "east", and the
// edges "west", "walls" and "east".
h = 0.2;     // The mesh size, unless the scenario gives one.
radius = 4;
centre = 6;  // The disks are centred at x = -centre and x = centre.
half = 0.75; // Half the width of the corridor.

mouth = centre - Sqrt(radius^2 - half^2);
For k In {0:1}
  side = 2 * k - 1;
  n = 10 * k;
  Point(n + 1) = {side * centre, 0, 0, h};
  Point(n + 2) = {side * mouth, half, 0, h};
  Point(n + 3) = {side * (centre + radius), 0, 0, h};
  Point(n + 4) = {side * mouth, -half, 0, h};
  Circle(n + 1) = {n + 2, n + 1, n + 3};
  Circle(n + 2) = {n + 3, n + 1, n + 4};
  Line(n + 3) = {n + 4, n + 2};
  Curve Loop(k + 1) = {n + 1, n + 2, n + 3};
  Plane Surface(k + 1) = {k + 1};
EndFor
Line(21) = {2, 12};
Line(22) = {14, 4};
Curve Loop(3) = {21, -13, 22, 3};
Plane Surface(3) = {3};

Physical Curve("west") = {1, 2};
Physical Curve("walls") = {21, 22};
Physical Curve("east") = {11, 12};
Physical Surface("west") = {1};
Physical Surface("corridor") = {3};
Physical Surface("east") = {2};
