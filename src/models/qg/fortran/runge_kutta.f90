! One classical Runge-Kutta step of the stream function, of its tangent and of its adjoint.
!
! The Helmholtz operator is linear, so stepping psi is the same scheme as stepping the potential
! vorticity. The scheme is its own transpose, with the stages taken in the opposite order.
module qg_runge_kutta
   use, intrinsic :: iso_fortran_env, only: real64
   use qg_helmholtz, only: margin, solve_helmholtz
   use qg_stencils, only: coefficients, nonlinear_terms, tangent_terms, adjoint_terms
   implicit none
   private
   public :: problem, nonlinear_step, linear_step, pad, unpad

   ! The equation and the tables of its solver.
   type :: problem
      type(coefficients) :: terms
      real(real64), pointer, contiguous :: wind(:), sines(:), pivots(:)
      integer, pointer, contiguous :: reversed(:)
   end type

   ! The fields of the work array. Between steps, the first two both hold the state.
   integer, parameter :: state = 1, point = 2, total = 3, zeta = 4, spare = 5, work_fields = 5
   real(real64), parameter :: reach(4) = [0.5_real64, 0.5_real64, 1.0_real64, 1.0_real64/6]

contains

   ! Advance the state. If `tape` is present, it receives the four points at which slopes are taken.
   pure subroutine nonlinear_step(n, p, dt, work, tape)
      integer, intent(in) :: n
      type(problem), intent(in) :: p
      real(real64), intent(in) :: dt
      real(real64), intent(inout) :: work((n + margin + 1)*(n + 1), work_fields)
      real(real64), intent(out), optional :: tape((n + margin + 1)*(n + 1), 4)
      integer :: stage

      do stage = 1, 4
         if (present(tape)) tape(:, stage) = work(:, point)
         call nonlinear_terms(n, p%terms, p%wind, work(:, point), work(:, zeta))
         call solve_helmholtz(n, p%sines, p%reversed, p%pivots, reach(stage)*dt, work(:, point))
         call finish_stage(size(work, 1), stage, work)
      end do
   end subroutine

   ! Apply the derivative of the step on `tape` to the state or, if `backwards`, its transpose.
   pure subroutine linear_step(n, p, dt, backwards, tape, work)
      integer, intent(in) :: n
      type(problem), intent(in) :: p
      real(real64), intent(in) :: dt, tape((n + margin + 1)*(n + 1), 4)
      logical, intent(in) :: backwards
      real(real64), intent(inout) :: work((n + margin + 1)*(n + 1), work_fields)
      integer :: stage

      do stage = 1, 4
         if (.not. backwards) call tangent_terms(n, p%terms, tape(:, stage), work(:, point), &
                                                 work(:, zeta), work(:, spare))
         call solve_helmholtz(n, p%sines, p%reversed, p%pivots, reach(stage)*dt, work(:, point))
         if (backwards) call adjoint_terms(n, p%terms, tape(:, 5 - stage), work(:, point), &
                                           work(:, zeta), work(:, spare))
         call finish_stage(size(work, 1), stage, work)
      end do
   end subroutine

   ! Turn the increment that `point` holds into the next point; after the last, into the new state.
   pure subroutine finish_stage(length, stage, work)
      integer, intent(in) :: length, stage
      real(real64), intent(inout) :: work(0:length - 1, work_fields)
      real(real64), parameter :: share(3) = [1, 2, 1]/3.0_real64
      real(real64) :: increment
      integer :: i, so_far

      if (stage < 4) then
         so_far = merge(state, total, stage == 1)
         !$omp simd private(increment)
         do i = 1, length - 1
            increment = work(i, point)
            work(i, total) = work(i, so_far) + share(stage)*increment
            work(i, point) = work(i, state) + increment
         end do
      else
         !$omp simd
         do i = 1, length - 1
            work(i, point) = work(i, total) + work(i, point)
            work(i, state) = work(i, point)
         end do
      end if
   end subroutine

   ! Make the interior of a row of the ensemble the state.
   pure subroutine pad(n, row, work)
      integer, intent(in) :: n
      real(real64), intent(in) :: row(0:n, 0:n)
      real(real64), intent(inout) :: work(0:n + margin, 0:n, work_fields)

      work(:, :, state) = 0
      work(1:n - 1, 1:n - 1, state) = row(1:n - 1, 1:n - 1)
      work(:, :, point) = work(:, :, state)
   end subroutine

   pure subroutine unpad(n, work, row)
      integer, intent(in) :: n
      real(real64), intent(in) :: work(0:n + margin, 0:n, work_fields)
      real(real64), intent(out) :: row(0:n, 0:n)

      row = work(0:n, :, state)
   end subroutine

end module
