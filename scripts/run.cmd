@echo off
rem Installs shotplan and opens the demo. Any arguments go to shotplan instead.
setlocal
set launcher=py -3
%launcher% -c "pass" >nul 2>nul
if errorlevel 1 set launcher=python
if defined PYTHON set launcher="%PYTHON%"
%launcher% -c "pass" >nul 2>nul
if errorlevel 1 (
    echo shotplan needs Python 3.11 to 3.14. Install one, or set PYTHON to one. 1>&2
    exit /b 1
)
%launcher% "%~dp0bootstrap.py" run %*
exit /b %errorlevel%
