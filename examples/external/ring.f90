! Lorenz-96 with the classical Runge-Kutta method. It stands for a model of your own.
subroutine advance(x, n, forcing, dt, steps)
  implicit none
  integer, intent(in) :: n, steps
  double precision, intent(inout) :: x(n)
  double precision, intent(in) :: forcing, dt
  !f2py threadsafe
  double precision :: k1(n), k2(n), k3(n), k4(n)
  integer :: step

  do step = 1, steps
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    k4 = tendency(x + dt * k3)
    x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
  end do

contains

  function tendency(y)
    double precision, intent(in) :: y(n)
    double precision :: tendency(n)

    tendency = (cshift(y, 1) - cshift(y, -2)) * cshift(y, -1) - y + forcing
  end function tendency

end subroutine advance
