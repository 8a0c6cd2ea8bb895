NAME mill
ROWS
 N profit
 L saw
 E sets
 G orders
COLUMNS
 tables profit 3 saw 2
 tables sets 1
 benches saw 1 sets -1
 benches orders 1
RHS
 rhs saw 12 orders 1
BOUNDS
 UP most tables 8
ENDATA
