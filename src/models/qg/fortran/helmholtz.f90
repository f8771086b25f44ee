! A direct solver of the five-point Helmholtz problem with zero boundary values.
!
! A sine transform along y leaves one tridiagonal system along x for each mode. The transform works
! on many columns at once and the elimination on many modes, so every inner loop is a vector loop.
!
! A field on n by n cells is an array (0:n+margin, 0:n) that is zero outside (1:n-1, 1:n-1). Loops
! along x run over 1:n, a whole number of vectors, and the margin keeps every row aligned alike.
module qg_helmholtz
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: margin, most_cells, solve_helmholtz

   integer, parameter :: lanes = 8        ! the numbers in the widest vector register
   integer, parameter :: margin = lanes - 1
   integer, parameter :: most_cells = 128 ! n is a power of two from 4*lanes to this

contains

   ! Overwrite `field` by `weight` times the solution for that right-hand side.
   !
   ! `sines(j)` is sin(pi j / n), `reversed(j)` is j with its bits reversed, and
   ! `pivots(lane, i, block)` is the reciprocal of pivot i of mode lane + lanes*(block - 1).
   pure subroutine solve_helmholtz(n, sines, reversed, pivots, weight, field)
      integer, intent(in) :: n, reversed(0:n - 1)
      real(real64), intent(in) :: sines(0:2*n - 1), pivots(lanes, n, n/lanes), weight
      real(real64), intent(inout) :: field(0:n + margin, 0:n)
      integer :: block

      call sine_transform(n, sines, reversed, field)
      do block = 1, n/lanes, 2
         ! Two transforms multiply by 4 * 4 * n/2.
         call eliminate(n, pivots(1, 1, block), weight/(8*n), field(0, lanes*(block - 1) + 1))
      end do
      call sine_transform(n, sines, reversed, field)
      field(n, :) = 0 ! It has picked up the rounding of the column that it travelled with.
   end subroutine

   ! Solve the tridiagonal systems of two blocks of modes, whose recurrences hide each other's wait.
   pure subroutine eliminate(n, pivots, weight, rows)
      integer, intent(in) :: n
      real(real64), intent(in) :: pivots(lanes, n, 2), weight
      real(real64), intent(inout) :: rows(0:n + margin, lanes, 2)
      real(real64) :: turned(lanes, most_cells, 2), first(lanes), second(lanes)
      integer :: i, lane, block

      do block = 1, 2
         !$omp simd
         do i = 1, n
            !GCC$ unroll 8
            do lane = 1, lanes
               turned(lane, i, block) = weight*rows(i, lane, block)
            end do
         end do
      end do
      first = 0; second = 0
      do i = 1, n
         !$omp simd
         do lane = 1, lanes
            first(lane) = pivots(lane, i, 1)*turned(lane, i, 1) - pivots(lane, i, 1)*first(lane)
            second(lane) = pivots(lane, i, 2)*turned(lane, i, 2) - pivots(lane, i, 2)*second(lane)
            turned(lane, i, 1) = first(lane)
            turned(lane, i, 2) = second(lane)
         end do
      end do
      do i = n - 1, 1, -1
         !$omp simd
         do lane = 1, lanes
            first(lane) = turned(lane, i, 1) - pivots(lane, i, 1)*first(lane)
            second(lane) = turned(lane, i, 2) - pivots(lane, i, 2)*second(lane)
            turned(lane, i, 1) = first(lane)
            turned(lane, i, 2) = second(lane)
         end do
      end do
      do block = 1, 2
         !$omp simd
         do i = 1, n
            !GCC$ unroll 8
            do lane = 1, lanes
               rows(i, lane, block) = turned(lane, i, block)
            end do
         end do
      end do
   end subroutine

   ! Replace each column f by F(k) = 4 sum_j f(j) sin(pi j k / n).
   !
   ! The Fourier transform of 2 sin(pi j / n) (f(j) + f(n - j)) + f(j) - f(n - j) has the even F(k)
   ! for its sine part and the differences of the odd ones for its cosine part (Cooley, Lewis and
   ! Welch 1970). Half of a strip's columns travel as real parts and half as imaginary parts.
   pure subroutine sine_transform(n, sines, reversed, field)
      integer, intent(in) :: n, reversed(0:n - 1)
      real(real64), intent(in) :: sines(0:2*n - 1)
      real(real64), intent(inout) :: field(0:n + margin, 0:n)
      real(real64) :: strip(2*lanes, 0:most_cells - 1), running(2*lanes), even, odd
      integer :: first, i, j, k, up, down

      do first = 0, n - 1, 2*lanes
         strip(:, 0) = 0
         do j = 1, n/2
            !$omp simd private(even, odd)
            do i = 1, 2*lanes
               even = 2*sines(j)*(field(first + i, j) + field(first + i, n - j))
               odd = field(first + i, j) - field(first + i, n - j)
               strip(i, j) = even + odd
               strip(i, n - j) = even - odd
            end do
         end do
         call fourier_transform(n, sines, strip)
         running = strip(:, 0)
         field(first + 1:first + 2*lanes, 1) = running
         do k = 1, n/2 - 1
            up = reversed(k)
            down = reversed(n - k)
            !$omp simd
            do i = 1, lanes
               running(i) = running(i) + (strip(i, up) + strip(i, down))
               running(lanes + i) = running(lanes + i) &
                                    + (strip(lanes + i, up) + strip(lanes + i, down))
               field(first + i, 2*k) = strip(lanes + i, down) - strip(lanes + i, up)
               field(first + lanes + i, 2*k) = strip(i, up) - strip(i, down)
               field(first + i, 2*k + 1) = running(i)
               field(first + lanes + i, 2*k + 1) = running(lanes + i)
            end do
         end do
      end do
   end subroutine

   ! Transform `lanes` complex sequences in place, leaving the frequencies in bit-reversed order.
   ! Decimation in frequency, two binary levels to a pass.
   pure subroutine fourier_transform(n, sines, z)
      integer, intent(in) :: n
      real(real64), intent(in) :: sines(0:2*n - 1)
      real(real64), intent(inout) :: z(lanes, 2, 0:n - 1)
      real(real64) :: s1, s2, s3, c1, c2, c3, x0, x1, x2, x3, y0, y1, y2, y3
      integer :: span, quarter, offset, angle, i, a, b, c, d

      span = n
      do while (span >= 4)
         quarter = span/4
         do offset = 0, quarter - 1
            angle = offset*(2*n/span)
            s1 = sines(angle); c1 = sines(angle + n/2)
            s2 = sines(2*angle); c2 = sines(2*angle + n/2)
            s3 = sines(3*angle); c3 = sines(3*angle + n/2)
            do a = offset, n - 1, span
               b = a + quarter; c = b + quarter; d = c + quarter
               !$omp simd private(x0, x1, x2, x3, y0, y1, y2, y3)
               do i = 1, lanes
                  x0 = z(i, 1, a) + z(i, 1, c); y0 = z(i, 2, a) + z(i, 2, c)
                  x1 = z(i, 1, a) - z(i, 1, c); y1 = z(i, 2, a) - z(i, 2, c)
                  x2 = z(i, 1, b) + z(i, 1, d); y2 = z(i, 2, b) + z(i, 2, d)
                  x3 = z(i, 2, b) - z(i, 2, d); y3 = z(i, 1, d) - z(i, 1, b)
                  z(i, 1, a) = x0 + x2
                  z(i, 2, a) = y0 + y2
                  z(i, 1, b) = c2*(x0 - x2) + s2*(y0 - y2)
                  z(i, 2, b) = c2*(y0 - y2) - s2*(x0 - x2)
                  z(i, 1, c) = c1*(x1 + x3) + s1*(y1 + y3)
                  z(i, 2, c) = c1*(y1 + y3) - s1*(x1 + x3)
                  z(i, 1, d) = c3*(x1 - x3) + s3*(y1 - y3)
                  z(i, 2, d) = c3*(y1 - y3) - s3*(x1 - x3)
               end do
            end do
         end do
         span = quarter
      end do
      if (span == 1) return
      do a = 0, n - 1, 2
         !$omp simd private(x0, x1, y0, y1)
         do i = 1, lanes
            x0 = z(i, 1, a); x1 = z(i, 1, a + 1)
            y0 = z(i, 2, a); y1 = z(i, 2, a + 1)
            z(i, 1, a) = x0 + x1; z(i, 1, a + 1) = x0 - x1
            z(i, 2, a) = y0 + y1; z(i, 2, a + 1) = y0 - y1
         end do
      end do
   end subroutine

end module
