! ring SIZE FORCING DT STEPS   carries input.dat to output.dat, and ends.
! ring SIZE FORCING DT         does so for each line "start stop steps" of its standard input.
program ring
  use, intrinsic :: iso_fortran_env, only: error_unit, output_unit
  implicit none
  integer :: n, steps, status
  double precision :: forcing, dt, start, finish

  if (command_argument_count() < 3) then
    write (error_unit, "(a)") "usage: ring SIZE FORCING DT [STEPS]"
    stop 2
  end if
  n = nint(argument(1))
  forcing = argument(2)
  dt = argument(3)

  if (command_argument_count() > 3) then
    call forecast(nint(argument(4)))
  else
    do
      read (*, *, iostat=status) start, finish, steps
      if (status /= 0) exit
      call forecast(steps)
      write (output_unit, "(a)") "done"
      flush (output_unit)
    end do
  end if

contains

  double precision function argument(place)
    integer, intent(in) :: place
    character(len=64) :: text

    call get_command_argument(place, text)
    read (text, *) argument
  end function argument

  subroutine forecast(count)
    integer, intent(in) :: count
    double precision :: x(n)
    integer :: file

    open (newunit=file, file="input.dat", action="read")
    read (file, *) x
    close (file)
    call advance(x, n, forcing, dt, count)
    open (newunit=file, file="output.dat", action="write")
    write (file, "(es25.16e3)") x
    close (file)
  end subroutine forecast

end program ring
