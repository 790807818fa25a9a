// A regular hexagon about the origin, with a corner on the x axis.
h = 0.2;  // The mesh size, unless the scenario gives one.
side = 8;

For i In {0:5}
  Point(1 + i) = {side * Cos(i * Pi / 3), side * Sin(i * Pi / 3), 0, h};
EndFor
For i In {0:5}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 6};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
