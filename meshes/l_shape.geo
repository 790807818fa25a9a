// Three squares in an L. The two sides at the inner corner, which is the origin, are named "notch".
h = 0.2;  // The mesh size, unless the scenario gives one.
side = 8;

x[] = {0, 1, 1, -1, -1,  0};
y[] = {0, 0, 1,  1, -1, -1};
For i In {0:5}
  Point(1 + i) = {side * x[i], side * y[i], 0, h};
EndFor
For i In {0:5}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 6};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("notch") = {1, 6};
