% Makes every_type.txt: run it in Octave, then shorten the file's first line to "# Created by Octave".
global shared; shared = 5;
scalar = pi; negative_zero = -0; special = [Inf -Inf NaN NA]; matrix = [1 2 3; 4 5 6]; cube = reshape(1:12, 2, 3, 2);
empty = zeros(0, 3); tall_empty = zeros(3, 0);
z = 1 - 2i; zs = [complex(1, Inf) 2; 3 complex(NaN, -0)]; zcube = cube * 1i;
f = single(1.1); fs = single([1.1 NA; 3e38 1e-45]); fz = single(1i); fzs = single([1i 2]);
yes = true; mask = [true false true; false false true]; mask_cube = cube > 6;
small = int8(-128); big = [intmax('uint64'), intmax('uint64') - 1; 0, 1]; least = intmin('int64'); shorts = int16(cube);
steps = 1:2:9; tenths = 0.1:0.1:0.7; down = 5:-1.5:0; from_zero = -0:2;
identity = eye(2, 3); zdiagonal = diag([1i 2]); fdiagonal = single(eye(3, 2)); shuffle = eye(3)(:, [2 3 1]);
found = find([1 0 1]);
sp = sparse([1 3], [2 2], [0.5 -2], 3, 4); spz = sp * 1i; spmask = sp ~= 0; spempty = sparse(0, 0);
word = 'unit'; tricky = "a\n# name: b\n"; rows = ['ab'; 'cd']; pages = reshape('abcd', 1, 2, 2); blank = '';
accents = 'é☃😀';
cells = {1, 'a'; {}, {2}}; nulls = {[], '', ""}; cell_cube = cell(1, 1, 2);
record.b = 1; record.a.c = 'x'; records = struct('n', {1, 2; 3, 4}, 't', 'x'); fieldless = struct(); none = struct('a', {});
named = @sin; anonymous = @(x) x + scalar; bare = @() 1;
formula = inline('x + 1');
save every_type.txt
