! What Python calls, through f2py. Both routines release the GIL and allocate nothing.
!
! `rows` has one column for each member. `work` starts as zeros and belongs to one thread; a tape
! holds four fields for each step.

! Advance every member by steps of the given lengths. With room on `tape`, record the last member.
subroutine advance(n, terms, wind, sines, reversed, pivots, steps, lengths, members, rows, work, &
                   taped, tape)
   use qg_runge_kutta, only: problem, nonlinear_step, pad, unpad
   use qg_stencils, only: coefficients
   implicit none
   !f2py threadsafe
   integer, intent(in) :: n, steps, members, taped
   integer, intent(in), target :: reversed(n)
   double precision, intent(in), target :: wind(n + 1), sines(2*n), pivots(n*n)
   double precision, intent(in) :: terms(5), lengths(steps)
   double precision, intent(inout) :: rows((n + 1)*(n + 1), members)
   double precision, intent(inout) :: work((n + 8)*(n + 1), 5), tape(4*(n + 8)*(n + 1), taped)
   type(problem) :: p
   integer :: member, step

   p = problem(coefficients(terms(1), terms(2), terms(3), terms(4), terms(5)), &
               wind, sines, pivots, reversed)
   do member = 1, members
      call pad(n, rows(:, member), work)
      do step = 1, steps
         if (step <= taped) then
            call nonlinear_step(n, p, lengths(step), work, tape(:, step))
         else
            call nonlinear_step(n, p, lengths(step), work)
         end if
      end do
      call unpad(n, work, rows(:, member))
   end do
end subroutine

! Apply the derivative of the recorded steps to every row or, if `backwards`, its transpose.
subroutine differentiate(n, terms, wind, sines, reversed, pivots, steps, lengths, members, rows, &
                         work, tape, backwards)
   use qg_runge_kutta, only: problem, linear_step, pad, unpad
   use qg_stencils, only: coefficients
   implicit none
   !f2py threadsafe
   integer, intent(in) :: n, steps, members
   integer, intent(in), target :: reversed(n)
   double precision, intent(in), target :: wind(n + 1), sines(2*n), pivots(n*n)
   double precision, intent(in) :: terms(5), lengths(steps), tape(4*(n + 8)*(n + 1), steps)
   double precision, intent(inout) :: rows((n + 1)*(n + 1), members), work((n + 8)*(n + 1), 5)
   logical, intent(in) :: backwards
   type(problem) :: p
   integer :: member, number, step

   p = problem(coefficients(terms(1), terms(2), terms(3), terms(4), terms(5)), &
               wind, sines, pivots, reversed)
   do member = 1, members
      call pad(n, rows(:, member), work)
      do number = 1, steps
         step = merge(steps + 1 - number, number, backwards)
         call linear_step(n, p, lengths(step), backwards, tape(:, step), work)
      end do
      call unpad(n, work, rows(:, member))
   end do
end subroutine
