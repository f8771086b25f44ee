! The right-hand side of the potential-vorticity equation, its derivative and the transpose of that.
!
! With L the five-point Laplacian, D the centred difference along x and J Arakawa's Jacobian, all
! without their factors of the spacing, the right-hand side is S(psi, L psi) + wind, where
!
!    S(a, b) = beta D a + advection J(a, b) + L (bottom a + lateral b + biharmonic L b).
!
! L is symmetric, D is antisymmetric, and sum(c J(a, b)) changes sign when any two fields swap, so
! the derivative and its transpose are each made of two S with other coefficients.
module qg_stencils
   use, intrinsic :: iso_fortran_env, only: real64
   use qg_helmholtz, only: margin, most_cells
   implicit none
   private
   public :: coefficients, nonlinear_terms, tangent_terms, adjoint_terms

   type :: coefficients
      real(real64) :: beta = 0, advection = 0, bottom = 0, lateral = 0, biharmonic = 0
   end type

   real(real64), parameter :: calm(0:most_cells) = 0

contains

   ! Overwrite `psi` by the right-hand side.
   pure subroutine nonlinear_terms(n, c, wind, psi, zeta)
      integer, intent(in) :: n
      type(coefficients), intent(in) :: c
      real(real64), intent(in) :: wind(0:n)
      real(real64), dimension(0:n + margin, 0:n), intent(inout) :: psi, zeta

      call laplacian(n, psi, zeta)
      call sweep(n, c, wind, psi, zeta)
   end subroutine

   ! Overwrite `change` by the derivative at `psi` along it.
   pure subroutine tangent_terms(n, c, psi, change, zeta, spare)
      integer, intent(in) :: n
      type(coefficients), intent(in) :: c
      real(real64), intent(in) :: psi(0:n + margin, 0:n)
      real(real64), dimension(0:n + margin, 0:n), intent(inout) :: change, zeta, spare

      spare = psi
      call laplacian(n, change, zeta)
      call sweep(n, coefficients(advection=c%advection, lateral=c%lateral, &
                                 biharmonic=c%biharmonic), calm, spare, zeta)
      call laplacian(n, psi, zeta)
      call sweep(n, coefficients(c%beta, c%advection, c%bottom), calm, change, zeta)
      change = change + spare
   end subroutine

   ! Overwrite `dual` by the transposed derivative at `psi` applied to it.
   pure subroutine adjoint_terms(n, c, psi, dual, zeta, spare)
      integer, intent(in) :: n
      type(coefficients), intent(in) :: c
      real(real64), intent(in) :: psi(0:n + margin, 0:n)
      real(real64), dimension(0:n + margin, 0:n), intent(inout) :: dual, zeta, spare

      spare = psi
      call laplacian(n, spare, zeta)
      call sweep(n, coefficients(advection=-c%advection, lateral=c%lateral, &
                                 biharmonic=c%biharmonic), calm, spare, dual)
      call sweep(n, coefficients(-c%beta, -c%advection, c%bottom), calm, dual, zeta)
      call laplacian(n, spare, zeta)
      dual = dual + zeta
   end subroutine

   pure subroutine laplacian(n, a, b)
      integer, intent(in) :: n
      real(real64), intent(in) :: a(0:n + margin, 0:n)
      real(real64), intent(inout) :: b(0:n + margin, 0:n)
      integer :: i, j

      do j = 1, n - 1
         !$omp simd
         do i = 1, n
            b(i, j) = (a(i - 1, j) + a(i + 1, j)) + (a(i, j - 1) + a(i, j + 1)) - 4*a(i, j)
         end do
         b(n, j) = 0
      end do
   end subroutine

   ! Overwrite `a` by S(a, b) + wind.
   !
   ! Arakawa's (1966) Jacobian is a_x b_y - a_y b_x + (a b_y - b a_y)_x + (b a_x - a b_x)_y. The last
   ! two terms, like the outer Laplacian, are sums of what each point gives to its four neighbours.
   ! So a row of `a` and `b` is read once, and the row below it is then complete.
   pure subroutine sweep(n, c, wind, a, b)
      integer, intent(in) :: n
      type(coefficients), intent(in) :: c
      real(real64), intent(in) :: wind(0:n), b(0:n + margin, 0:n)
      real(real64), intent(inout) :: a(0:n + margin, 0:n)
      real(real64), dimension(-margin:most_cells + margin + 1, 0:1) :: to_west, to_east
      real(real64), dimension(most_cells) :: to_north, partial
      real(real64) :: a_x, a_y, b_x, b_y, stress, flux_x, flux_y, centre, forcing
      integer :: i, j, now, before

      centre = c%lateral - 4*c%biharmonic
      to_west = 0; to_east = 0; to_north = 0; partial = 0
      do j = 1, n - 1
         now = mod(j, 2); before = 1 - now
         forcing = wind(j)
         !$omp simd private(a_x, a_y, b_x, b_y, stress, flux_x, flux_y)
         do i = 1, n
            a_x = a(i + 1, j) - a(i - 1, j); a_y = a(i, j + 1) - a(i, j - 1)
            b_x = b(i + 1, j) - b(i - 1, j); b_y = b(i, j + 1) - b(i, j - 1)
            stress = c%biharmonic*((b(i - 1, j) + b(i + 1, j)) + (b(i, j - 1) + b(i, j + 1))) &
                     + c%bottom*a(i, j) + centre*b(i, j)
            flux_x = a(i, j)*b_y - b(i, j)*a_y
            flux_y = b(i, j)*a_x - a(i, j)*b_x
            a(i, j - 1) = partial(i) + (to_west(i + 1, before) + to_east(i - 1, before)) &
                          + (stress + c%advection*flux_y)
            partial(i) = to_north(i) + forcing + c%beta*a_x - 4*stress &
                         + c%advection*(a_x*b_y - a_y*b_x)
            to_west(i, now) = stress + c%advection*flux_x
            to_east(i, now) = stress - c%advection*flux_x
            to_north(i) = stress - c%advection*flux_y
         end do
         a(n, j - 1) = 0
         to_west(n, now) = 0
      end do
      a(1:n, 0) = 0
      now = mod(n - 1, 2)
      a(1:n - 1, n - 1) = partial(1:n - 1) + (to_west(2:n, now) + to_east(0:n - 2, now))
   end subroutine

end module
