@#define names = ["US", "EA", "JP"]
@#define twice(x) = 2*x
@#define flag
@#define long = [1, \\
                 2] // continued
@{1 + 2*3 - 4/8} @{-2^2} @{2^-1} @{1/3} @{1e-7} @{1e20} @{twice(twice(1.5))} @{flag} @{long}
@{names[2]} @{names[2:3]} @{names[1] + "_" + names[3]} @{length(names)} @{length("abc")}
@{1:3} @{6:-2.1:-1} @{3:1} @{1:2 + 1} @{[1, 2] + [2]} @{[1, 2] | [2, 3]} @{[1, 2, 3] & [3, 2]}
@{names - ["EA"]} @{[1, 2]*["a", "b"]} @{(1:2)^3} @{sum(1:4)} @{"EA" in names} @{4 in 1:3}
@{[i^2 for i in 1:5 when mod(i, 2) == 0]} @{[i in 1:5 when i > 3]}
@{[(j, i + 1) for (i, j) in (1:2)*(1:2) when i < j]}
@{true == 1} @{!0} @{1 < 2 && "a" < "b"} @{0 || false} @{defined(flag)} @{defined(other)}
@{(bool) -1.1} @{(real) "2.5" + 1} @{(string) (3 + 4) + "x"} @{(array) 5} @{(tuple) [1, 2]}
@{round(2.5)} @{floor(-1.5)} @{ceil(1.2)} @{trunc(-1.7)} @{mod(-7, 3)} @{sign(-3)} @{max(1, 2)}
@{exp(1)} @{ln(2)} @{sqrt(2)} @{gamma(5)} @{normcdf(1)} @{isreal(1)} @{isstring(1)} @{isempty([])}
@#for (country, size) in [("US", 1), ("EA", 0.5), ("JP", 0)] when size > 0
  @#if country == "EA"
    euro_@{size}
  @#elseif defined(flag) && size == 1
    dollar_@{size}
  @#else
    other
  @#endif
@#endfor
@# ifndef other
  undefined
@# endif
@#ifdef flag
  defined
@#endif
