// An island with a lake. Its edges are named "coast" and "lake".
h = 0.25;  // The mesh size, unless the scenario gives one.

x[] = {11.5, 10.2, 6.5, 3.0, -0.5, -4.5, -8.8, -11.0, -9.8, -7.5, -4.0, 0.0, 3.5, 7.0, 10.0};
y[] = { 0.0,  3.8, 5.6, 5.4,  7.2,  7.6,  5.4,   1.5, -2.2, -5.8, -7.0, -5.4, -6.2, -6.4, -3.8};
For i In {0:14}
  Point(1 + i) = {x[i], y[i], 0, h};
EndFor
Spline(1) = {1:15, 1};

u[] = {0.0, -1.0, -3.0, -4.6, -3.8, -1.6};
v[] = {1.0,  2.2,  2.4,  1.2, -0.2, -0.3};
For i In {0:5}
  Point(21 + i) = {u[i], v[i], 0, h};
EndFor
Spline(2) = {21:26, 21};

Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1, 2};

Physical Curve("coast") = {1};
Physical Curve("lake") = {2};
Physical Surface("land") = {1};
